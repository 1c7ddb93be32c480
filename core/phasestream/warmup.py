"""Compiles every sampling kernel ahead of its first use."""

from phasestream.kinds import KINDS


def warm_up() -> None:
    """After this, loading and sampling a model compiles nothing."""
    for kind in KINDS.values():
        for model in kind._examples():
            model.sample(1, seed=0)
            model.correlations([1])


if __name__ == "__main__":
    warm_up()
