"""Text from files and users, as HTML that shows it and does nothing else."""

from html import escape

# Jupyter hands every output to MathJax, which looks for $…$, \(…\) and \begin{…} outside these.
_NOT_MATHEMATICS = "tex2jax_ignore mathjax_ignore"


def as_html(text: str) -> str:
    """Return an element's content that shows ``text`` as it is, with no markup or mathematics."""
    if "$" in text or "\\" in text:
        return f'<span class="{_NOT_MATHEMATICS}">{escape(text)}</span>'
    return escape(text)
