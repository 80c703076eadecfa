name: Test and publish

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - uses: mamba-org/setup-micromamba@v3
        with:
          init-shell: none
      # The real data is not in the repository. Without it the tests that need it skip, and the run shows a warning.
      - name: Fetch the real data
        if: vars.XEBNB_DATA_URL != ''
        shell: bash
        env:
          URL: ${{ vars.XEBNB_DATA_URL }}
        run: |
          mkdir "$RUNNER_TEMP/data"
          curl --fail --silent --show-error --location --retry 3 "$URL" | tar -xz -C "$RUNNER_TEMP/data"
          echo "XEBNB_DATA=$RUNNER_TEMP/data" >> "$GITHUB_ENV"
      - run: .ci/run
      - uses: actions/upload-pages-artifact@v5
        with:
          path: _docs

  # In the repository's settings, the source of Pages must be "GitHub Actions".
  publish:
    if: github.event_name == 'push'
    needs: test
    runs-on: ubuntu-latest
    concurrency: pages
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      - id: deployment
        uses: actions/deploy-pages@v5
