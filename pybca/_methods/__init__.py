"""The public analyses, a folder for each subject, and the steps that they share."""

from .bagging import bagsd as bagsd, from_ensemble as from_ensemble
from .bayesboot import bayesboot as bayesboot
from .bca import (
    abcpar as abcpar,
    bca_nonpar as bca_nonpar,
    bca_par as bca_par,
    bcajack as bcajack,
    bcajack2 as bcajack2,
    bcapar as bcapar,
)
from .everyday import bootstrap as bootstrap
from .nested import calibrated as calibrated, studentized as studentized
from .prediction import (
    effective_df as effective_df,
    prediction_error as prediction_error,
    validate as validate,
)
from .replicate import merge as merge, replicate as replicate
from .screened import screened as screened
