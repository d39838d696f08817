"""The model matrix in the centres and scales that the observed data fix."""

from .scaled_matrix import ScaledMatrix as ScaledMatrix
