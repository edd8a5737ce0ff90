"""A MkDocs hook that turns GitHub's notation for equations into MathML, which needs no script or web font."""

import html
import logging
import re

from latex2mathml.converter import convert
from markdown import Extension
from markdown.preprocessors import Preprocessor

log = logging.getLogger("mkdocs.hooks.equations")

# Other fences are matched only so that their contents are passed over.
EQUATION = re.compile(
    r"^```math\n(?P<block>.*?)^```|^```.*?^```|\$`(?P<inline>[^`]+)`\$", re.MULTILINE | re.DOTALL
)
# After Markdown has normalised white space (30), and before it takes out fenced code (25).
PRIORITY = 27
# Browsers ignore `mathvariant`, so script capitals are given as their own characters.
SCRIPT = {"F": "ℱ", "I": "ℐ", "V": "𝒱"}


def mathml(latex, display):
    markup = convert(re.sub(r"\\mathcal\{(\w)\}", lambda match: SCRIPT[match[1]], latex), display=display)
    # Browsers space a slash like a binary operator, and put no space after the name of a function.
    markup = markup.replace("<mo>&#x0002F;</mo>", '<mo lspace="0" rspace="0">/</mo>')
    markup = markup.replace("<mi>log</mi>", '<mo lspace="0.1em" rspace="0.17em">log</mo>')
    if "\\" in html.unescape(markup):
        log.warning("An equation has a command that cannot be converted: %s", latex)
    return markup


class Equations(Preprocessor):
    def run(self, lines):
        return EQUATION.sub(self.stashed, "\n".join(lines)).split("\n")

    def stashed(self, match):
        if match["block"]:
            return self.md.htmlStash.store(f'<div class="equation">{mathml(match["block"], "block")}</div>')
        if match["inline"]:
            return self.md.htmlStash.store(f"<span>{mathml(match['inline'], 'inline')}</span>")
        return match[0]


class EquationExtension(Extension):
    def extendMarkdown(self, md):
        md.preprocessors.register(Equations(md), "equations", PRIORITY)


def on_config(config):
    config.markdown_extensions.append(EquationExtension())
    return config
