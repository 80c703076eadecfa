# Each public name and its module. lazy_loader reads this file, and imports a name when it is first used.
from .cuts import balanced_cut as balanced_cut
from .graphs import heavy_hex as heavy_hex
from .graphs import random_on_graph as random_on_graph
from .graphs import random_pairs as random_pairs
from .pairs import parallel_pairs as parallel_pairs
from .prices import price_by_depth as price_by_depth
from .versions import elided as elided
from .versions import mirrored as mirrored
from .versions import patched as patched
from .versions import shortened as shortened
