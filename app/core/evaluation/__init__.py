"""Is SC-CP better than the usual conformal methods on these pairs? See docs/evaluate.md.

Importing this package does not import scikit-learn or joblib: `evaluate` does, when first called.
"""

from .compare import evaluate
from .schemas import Evaluation, EvaluationOptions

__all__ = ["Evaluation", "EvaluationOptions", "evaluate"]
