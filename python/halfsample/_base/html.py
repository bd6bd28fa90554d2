"""Pieces of HTML for reports and notebooks. Text is escaped, so that a label in the data cannot become markup."""

import html

from halfsample._base.errors import printable

_STYLE = """
body { font: 15px/1.4 system-ui, sans-serif; color: #1a202c; max-width: 62em; margin: 2em auto; padding: 0 1em }
h2 { font-size: 1.15em; margin-top: 2em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 0.2em 0.8em; border-bottom: 1px solid #d9dee4 }
figure { margin: 0 1em 1em 0; max-width: 460px }
figcaption { font-size: 0.9em; margin-bottom: 0.4em }
svg { max-width: 100% }
"""


def escaped(text: str) -> str:
    return html.escape(printable(text))


def element(tag: str, text: str, attributes: str = "") -> str:
    """An element that holds some text. The `attributes` are not escaped, and start with a space."""
    return f"<{tag}{attributes}>{escaped(text)}</{tag}>"


def without_formulas(markup: str) -> str:
    """Keep a notebook from reading the text between two dollar signs as a formula."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{markup}</div>'


def html_page(title: str, body: str, css: str = "") -> str:
    """A complete page that needs no other file. `body` is markup, and is not escaped."""
    title = escaped(title)
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><title>{title}</title>'
        f'<meta name="viewport" content="width=device-width, initial-scale=1"><style>{_STYLE}{css}</style></head>'
        f"<body><h1>{title}</h1>{body}</body></html>\n"
    )
