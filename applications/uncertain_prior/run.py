"""Infer a diffusivity together with its covariance, and check Laplace's method by sampling."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from study import Study
from uncertain_prior.approximation import representation_errors, surrogate_errors
from uncertain_prior.profiles import infer_profiles
from uncertain_prior.square import check_square

from oed.report import Page


def main() -> None:
    study = Study.from_command_line(__doc__)
    page = Page("Uncertain priors")
    result = infer_profiles(study, page)
    result |= representation_errors(page)
    result |= surrogate_errors(study, page)
    result |= check_square(study, page)
    page.answer = (
        f"One surrogate, with a relative error of {result['surrogate_error']:.2g}, serves every "
        f"length scale and variance, and gives effective draws {result['speedup']:.0f} times as "
        "fast as the model. On the square, the sampled posterior variance is "
        f"{result['square']['sampled_over_laplace']:.2f} times Laplace's."
    )
    study.finish(page, result)


if __name__ == "__main__":
    main()
