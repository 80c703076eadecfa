# Each public name and its module. lazy_loader reads this file, and imports a name when it is first used.
from . import analysis as analysis
from . import design as design
from .analysis.error_model import ErrorModel as ErrorModel
from .api.amplitudes import amplitudes as amplitudes
from .api.einsum import contract as contract
from .api.plans import plan as plan
from .api.verification import verify as verify
from .circuits.gates import Circuit as Circuit
from .circuits.gates import Gate as Gate
from .circuits.random import random_circuit as random_circuit
from .circuits.samples import Samples as Samples
from .experiments.batch import verify_all as verify_all
from .experiments.verify_pairs import verify_pairs as verify_pairs
from .formats.circuit_sources import read_circuit as read_circuit
from .formats.inputs import read_samples as read_samples
from .formats.writing import write_circuit as write_circuit
from .planning.plan import Plan as Plan
from .sampling.sample import sample as sample
from .support.errors import InputError as InputError

__version__: str
