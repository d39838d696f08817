"""R's random variates, written from the published algorithms as functions of a uniform source."""

from .arguments import sampling_weights as sampling_weights
from .distributions import Distributions as Distributions
from .weighted import weighted_indices as weighted_indices
