"""A backend that watches another, and counts what it is really asked to do."""

import numpy as np


class CountingBackend:
    """Counts multiply-adds from the calls and the tables in the arena, and fences the arena to see any stray write."""

    def __init__(self, inner):
        self.inner = inner
        self.traits = inner.traits
        self.chain_seconds = inner.chain_seconds
        self.multiply_adds = self.high_water_bytes = 0

    def open(self, schedule, arena):
        workspace = self.inner.open(schedule, arena)
        close = workspace.close
        fence = workspace.memory.base[_end_of(workspace.memory) :][:64]
        assert len(fence)
        fence[:] = 77

        def counted(chain, source_start, start, stop):
            rows = np.arange(start, stop)
            for step in reversed(chain.steps):
                if len(step.operands) == 2:
                    left, right = step.operands
                    self.multiply_adds += len(rows) * schedule.axes.size(left.axes | right.axes)
                rows = workspace.tables_of(step.node)[0, rows] if step.tabled else rows * step.operands[0].varies
                rows = np.unique(rows)
            assert stop - workspace.first_row(chain.result, start) <= arena.buffers[chain.result].rows
            assert 0 <= rows[0] - source_start <= rows[-1] - source_start < arena.buffers[chain.source].rows
            del workspace.run, workspace.run_until  # either may call the other
            workspace.run(chain, source_start, start, stop)
            watch()

        def watch():
            workspace.run = counted
            workspace.run_until = lambda block, tasks_done, due: counted(*block)

        def checked():
            close()
            assert (fence == 77).all()

        watch()
        workspace.close = checked
        self.high_water_bytes = max(self.high_water_bytes, workspace.memory.nbytes)
        return workspace


def _end_of(view):
    return view.ctypes.data - view.base.ctypes.data + view.nbytes
