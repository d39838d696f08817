"""How resamples are drawn: a class for each design, and the random streams."""

from .batches import (
    Batch as Batch,
    ClusteredRows as ClusteredRows,
    CountedRows as CountedRows,
    IndexedRows as IndexedRows,
    RowBatch as RowBatch,
    WeightedRows as WeightedRows,
    narrowed as narrowed,
    tally as tally,
)
from .boot_order import boot_sampler as boot_sampler, r_can_draw as r_can_draw
from .cells import Cells as Cells
from .choosing import (
    build_design as build_design,
    choose_design as choose_design,
    restore_design as restore_design,
)
from .clusters import Groups as Groups
from .deletions import Deletions as Deletions
from .design import Design as Design
from .dirichlet import Dirichlet as Dirichlet
from .elsewhere import Ensemble as Ensemble, Unknown as Unknown
from .frequencies import Frequencies as Frequencies
from .function_family import FunctionFamily as FunctionFamily
from .lots import Sampler as Sampler, split_at_multiples as split_at_multiples
from .parametric import (
    FittedFamily as FittedFamily,
    Parametric as Parametric,
    fit_plugin as fit_plugin,
)
from .rows import Rows as Rows, Strata as Strata, binomial_era as binomial_era
from .rseed import RSeed as RSeed
from .samplers import (
    KEPT_DRAWS as KEPT_DRAWS,
    DesignSampler as DesignSampler,
    Patterns as Patterns,
    RSampler as RSampler,
    SeededSampler as SeededSampler,
)
from .screened import Screened as Screened
from .stationary import Stationary as Stationary
from .streams import (
    Purpose as Purpose,
    RStream as RStream,
    Seed as Seed,
    SeededStream as SeededStream,
    Stream as Stream,
    own_stream as own_stream,
    seeded as seeded,
    stream_of as stream_of,
)
from .subsample import Subsample as Subsample, Subsamples as Subsamples
from .summands import Summands as Summands
from .survey import Survey as Survey
from .survey_weights import ReplicateWeights as ReplicateWeights, SurveyWeights as SurveyWeights
from .uniform import LONG_DATA as LONG_DATA
