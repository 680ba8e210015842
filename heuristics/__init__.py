"""Problem-independent search engines, and each problem's construction and moves.

`gridbound.hybrid.solve` runs them. This package has no public names of its own.
"""

__all__: list[str] = []
