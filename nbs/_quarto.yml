project:
  type: website
  output-dir: _docs
  resources:
    - _extensions/book/katex/LICENSE

filters:
  - book

format:
  html:
    theme: [cosmo, _extensions/book/theme.scss]
    css: styles.css
    toc: true
    html-math-method:
      method: katex
      url: /_extensions/book/katex/
    grid:
      body-width: 1000px
      margin-width: 180px
    code-overflow: wrap

website:
  title: xebnb
  page-navigation: true
  sidebar:
    style: docked
    search: true
    collapse-level: 2
    contents:
      - index.ipynb
      - section: "Before you start"
        contents:
          - 0_start/01_idea.ipynb
          - 0_start/02_glossary.ipynb
      - section: "1. Tensor network diagrams"
        contents:
          - 1_diagrams/01_circuit.ipynb
          - 1_diagrams/02_diagram.ipynb
          - 1_diagrams/03_keys.ipynb
          - 1_diagrams/04_gates.ipynb
          - 1_diagrams/05_absorbing.ipynb
          - 1_diagrams/06_fusion.ipynb
          - 1_diagrams/07_tree.ipynb
          - section: "In depth"
            contents:
              - 1_diagrams/in_depth/01_checks.ipynb
              - 1_diagrams/in_depth/02_drawing.ipynb
              - 1_diagrams/in_depth/03_batches.ipynb
              - 1_diagrams/in_depth/04_splitting.ipynb
              - 1_diagrams/in_depth/05_uncut.ipynb
              - 1_diagrams/in_depth/06_reduced.ipynb
              - 1_diagrams/in_depth/07_merged.ipynb
              - 1_diagrams/in_depth/08_wires.ipynb
      - section: "2. Annealing"
        contents:
          - 2_annealing/01_cost.ipynb
          - 2_annealing/02_plain.ipynb
          - 2_annealing/03_slicing.ipynb
          - 2_annealing/04_arrays.ipynb
          - 2_annealing/05_rotations.ipynb
          - 2_annealing/06_slice_moves.ipynb
          - 2_annealing/07_plan.ipynb
          - section: "In depth"
            contents:
              - 2_annealing/in_depth/01_devices.ipynb
              - 2_annealing/in_depth/02_arithmetic.ipynb
              - 2_annealing/in_depth/03_state.ipynb
              - 2_annealing/in_depth/04_subtrees.ipynb
              - 2_annealing/in_depth/05_annealing.ipynb
              - 2_annealing/in_depth/06_starts.ipynb
              - 2_annealing/in_depth/07_coarse.ipynb
              - 2_annealing/in_depth/08_population.ipynb
              - 2_annealing/in_depth/09_search.ipynb
              - 2_annealing/in_depth/10_candidates.ipynb
              - 2_annealing/in_depth/11_plan_files.ipynb
              - 2_annealing/in_depth/12_figures.ipynb
              - 2_annealing/in_depth/13_error_bars.ipynb
      - section: "3. Caching"
        contents:
          - 3_caching/01_eval.ipynb
          - 3_caching/02_eval_all.ipynb
          - 3_caching/03_tables.ipynb
          - 3_caching/04_blocks.ipynb
          - 3_caching/05_executor.ipynb
          - section: "In depth"
            contents:
              - 3_caching/in_depth/01_products.ipynb
              - 3_caching/in_depth/02_expression.ipynb
              - 3_caching/in_depth/03_words.ipynb
              - 3_caching/in_depth/04_stacks.ipynb
              - 3_caching/in_depth/05_chains.ipynb
              - 3_caching/in_depth/06_arena.ipynb
              - 3_caching/in_depth/07_leaves.ipynb
              - 3_caching/in_depth/08_parts.ipynb
              - 3_caching/in_depth/09_jobs.ipynb
              - 3_caching/in_depth/10_pauses.ipynb
      - section: "4. On a GPU"
        contents:
          - 4_gpu/01_executor.ipynb
          - 4_gpu/02_roofline.ipynb
          - 4_gpu/03_fused.ipynb
          - 4_gpu/04_backend.ipynb
          - section: "In depth"
            contents:
              - 4_gpu/in_depth/01_tiles.ipynb
              - 4_gpu/in_depth/02_groups.ipynb
              - 4_gpu/in_depth/03_source.ipynb
              - 4_gpu/in_depth/04_launches.ipynb
              - 4_gpu/in_depth/05_fusing.ipynb
              - 4_gpu/in_depth/06_roles.ipynb
              - 4_gpu/in_depth/07_dots.ipynb
              - 4_gpu/in_depth/08_timing.ipynb
              - 4_gpu/in_depth/09_device.ipynb
              - 4_gpu/in_depth/10_memory.ipynb
              - 4_gpu/in_depth/11_steps.ipynb
      - section: "5. XEB analysis"
        contents:
          - 5_xeb/01_fidelity.ipynb
          - 5_xeb/02_estimators.ipynb
          - 5_xeb/03_intervals.ipynb
          - 5_xeb/04_rule.ipynb
          - 5_xeb/05_pooling.ipynb
          - 5_xeb/06_error_model.ipynb
          - 5_xeb/07_pairs.ipynb
          - 5_xeb/08_clusters.ipynb
          - section: "In depth"
            contents:
              - 5_xeb/in_depth/01_checks.ipynb
              - 5_xeb/in_depth/02_distribution.ipynb
              - 5_xeb/in_depth/03_patches.ipynb
              - 5_xeb/in_depth/04_records.ipynb
              - 5_xeb/in_depth/05_scores.ipynb
              - 5_xeb/in_depth/06_joints.ipynb
              - 5_xeb/in_depth/07_diagnosis.ipynb
              - 5_xeb/in_depth/08_decay.ipynb
              - 5_xeb/in_depth/09_figures.ipynb
              - 5_xeb/in_depth/10_layers.ipynb
              - 5_xeb/in_depth/11_rates.ipynb
              - 5_xeb/in_depth/12_calibrations.ipynb
              - 5_xeb/in_depth/13_rate_fit.ipynb
              - 5_xeb/in_depth/14_cross_checks.ipynb
              - 5_xeb/in_depth/15_pair_runs.ipynb
              - 5_xeb/in_depth/16_fsim.ipynb
              - 5_xeb/in_depth/17_pair_results.ipynb
              - 5_xeb/in_depth/18_pair_figures.ipynb
      - section: "6. The interface"
        contents:
          - 6_interface/01_options.ipynb
          - 6_interface/02_plans.ipynb
          - 6_interface/03_amplitudes.ipynb
          - 6_interface/04_verification.ipynb
          - 6_interface/05_einsum.ipynb
          - section: "In depth"
            contents:
              - 6_interface/in_depth/01_settings.ipynb
              - 6_interface/in_depth/02_fitting.ipynb
              - 6_interface/in_depth/03_prediction.ipynb
              - 6_interface/in_depth/04_effort.ipynb
              - 6_interface/in_depth/05_shortlist.ipynb
              - 6_interface/in_depth/06_contest.ipynb
              - 6_interface/in_depth/07_planner.ipynb
              - 6_interface/in_depth/08_engine.ipynb
              - 6_interface/in_depth/09_clusters.ipynb
              - 6_interface/in_depth/10_cluster_plans.ipynb
              - 6_interface/in_depth/11_prepared.ipynb
              - 6_interface/in_depth/12_open_qubits.ipynb
              - 6_interface/in_depth/13_final_state.ipynb
              - 6_interface/in_depth/14_methods.ipynb
              - 6_interface/in_depth/15_findings.ipynb
              - 6_interface/in_depth/16_given.ipynb
              - 6_interface/in_depth/17_scoring.ipynb
              - 6_interface/in_depth/18_partial.ipynb
              - 6_interface/in_depth/19_results.ipynb
              - 6_interface/in_depth/20_timings.ipynb
              - 6_interface/in_depth/21_subscripts.ipynb
      - section: "Guides"
        contents:
          - guides/01_verify.ipynb
          - guides/02_price.ipynb
          - guides/03_long_runs.ipynb
          - guides/04_gpu.ipynb
          - guides/05_sampling.ipynb
          - guides/06_cross_checks.ipynb
          - guides/07_pairs.ipynb
          - guides/08_own_tree.ipynb
          - guides/09_contributing.ipynb
      - section: "Reference"
        contents:
          - reference/circuit_formats.ipynb
          - reference/command_line.ipynb
          - reference/error_model.ipynb
          - reference/limits.ipynb
          - reference/python.ipynb
          - reference/shot_formats.ipynb
          - reference/statistics.ipynb
      - section: "Results"
        contents:
          - results/01_performance.ipynb
          - results/02_paper.ipynb
      - section: "Appendix"
        contents:
          - section: "Circuits"
            contents:
              - appendix/circuits/01_gates.ipynb
              - appendix/circuits/02_samples.ipynb
              - appendix/circuits/03_random.ipynb
              - appendix/circuits/04_state_vector.ipynb
              - appendix/circuits/05_operations.ipynb
              - appendix/circuits/06_recorder.ipynb
              - appendix/circuits/07_example.ipynb
              - appendix/circuits/08_unmeasured.ipynb
              - appendix/circuits/09_parts.ipynb
              - appendix/circuits/10_labels.ipynb
              - appendix/circuits/11_objects.ipynb
          - section: "Command line"
            contents:
              - appendix/cli/01_program.ipynb
              - appendix/cli/02_verify.ipynb
              - appendix/cli/03_amplitudes.ipynb
              - appendix/cli/04_plan.ipynb
              - appendix/cli/05_simulations.ipynb
              - appendix/cli/06_selftest.ipynb
              - appendix/cli/07_pairs.ipynb
          - section: "CPU backend"
            contents:
              - appendix/cpu/01_reference.ipynb
              - appendix/cpu/02_microkernels.ipynb
              - appendix/cpu/03_programs.ipynb
              - appendix/cpu/04_kernel.ipynb
              - appendix/cpu/05_backend.ipynb
              - appendix/cpu/06_machine.ipynb
          - section: "Design"
            contents:
              - appendix/design/01_graphs.ipynb
              - appendix/design/02_cuts.ipynb
              - appendix/design/03_versions.ipynb
              - appendix/design/04_prices.ipynb
              - appendix/design/05_pairs.ipynb
          - section: "Experiments"
            contents:
              - appendix/experiments/01_matching.ipynb
              - appendix/experiments/02_manifests.ipynb
              - appendix/experiments/03_store.ipynb
              - appendix/experiments/04_rows.ipynb
              - appendix/experiments/05_migration.ipynb
              - appendix/experiments/06_verifier.ipynb
              - appendix/experiments/07_groups.ipynb
              - appendix/experiments/08_scans.ipynb
              - appendix/experiments/09_tables.ipynb
              - appendix/experiments/10_summaries.ipynb
              - appendix/experiments/11_pages.ipynb
              - appendix/experiments/12_report.ipynb
              - appendix/experiments/13_experiment.ipynb
              - appendix/experiments/14_workers.ipynb
              - appendix/experiments/15_batch.ipynb
              - appendix/experiments/16_prices.ipynb
              - appendix/experiments/17_chip.ipynb
              - appendix/experiments/18_verify_pairs.ipynb
          - section: "Formats"
            contents:
              - appendix/formats/01_fields.ipynb
              - appendix/formats/02_circuit_sources.ipynb
              - appendix/formats/03_inputs.ipynb
              - appendix/formats/04_amplitudes.ipynb
              - appendix/formats/05_outcomes.ipynb
              - appendix/formats/06_synthesis.ipynb
              - appendix/formats/07_writing.ipynb
              - section: "Cirq"
                contents:
                  - appendix/formats/cirq/01_gates.ipynb
                  - appendix/formats/cirq/02_circuits.ipynb
                  - appendix/formats/cirq/03_scripts.ipynb
                  - appendix/formats/cirq/04_documents.ipynb
                  - appendix/formats/cirq/05_objects.ipynb
                  - appendix/formats/cirq/06_parameters.ipynb
              - section: "pytket"
                contents:
                  - appendix/formats/pytket/01_circuits.ipynb
              - section: "OpenQASM"
                contents:
                  - appendix/formats/qasm/01_gates.ipynb
                  - appendix/formats/qasm/02_expressions.ipynb
                  - appendix/formats/qasm/03_calls.ipynb
                  - appendix/formats/qasm/04_programs.ipynb
                  - appendix/formats/qasm/05_dialects.ipynb
              - section: "qsim"
                contents:
                  - appendix/formats/qsim/01_qsim.ipynb
              - section: "Shots"
                contents:
                  - appendix/formats/shots/01_expected.ipynb
                  - appendix/formats/shots/02_files.ipynb
                  - appendix/formats/shots/03_meanings.ipynb
                  - appendix/formats/shots/04_tables.ipynb
                  - appendix/formats/shots/05_roles.ipynb
                  - appendix/formats/shots/06_results.ipynb
                  - appendix/formats/shots/07_wrappers.ipynb
                  - appendix/formats/shots/08_tabular.ipynb
                  - appendix/formats/shots/09_columns.ipynb
                  - appendix/formats/shots/10_order.ipynb
                  - appendix/formats/shots/11_text.ipynb
          - section: "Runs"
            contents:
              - appendix/runs/01_backends.ipynb
              - appendix/runs/02_splitting.ipynb
              - appendix/runs/03_identity.ipynb
              - appendix/runs/04_records.ipynb
              - appendix/runs/05_checkpoints.ipynb
              - appendix/runs/06_shares.ipynb
              - appendix/runs/07_workers.ipynb
              - appendix/runs/08_cluster.ipynb
              - appendix/runs/09_guard.ipynb
              - appendix/runs/10_snapshots.ipynb
          - section: "Sampling"
            contents:
              - appendix/sampling/01_methods.ipynb
              - appendix/sampling/02_sample.ipynb
              - appendix/sampling/03_spoofing.ipynb
              - appendix/sampling/04_states.ipynb
          - section: "State vectors"
            contents:
              - appendix/states/01_merged.ipynb
              - appendix/states/02_kernel.ipynb
              - appendix/states/03_passes.ipynb
              - appendix/states/04_evolution.ipynb
          - section: "Support"
            contents:
              - appendix/support/01_errors.ipynb
              - appendix/support/02_units.ipynb
              - appendix/support/03_files.ipynb
              - appendix/support/04_progress.ipynb
              - appendix/support/05_display.ipynb
              - appendix/support/06_signals.ipynb
              - appendix/support/07_caches.ipynb
              - appendix/support/08_machine.ipynb
              - appendix/support/09_compiling.ipynb
              - appendix/support/10_vectors.ipynb
              - appendix/support/11_graphs.ipynb
              - appendix/support/12_csv_tables.ipynb
