"""Check the built site: `python tests/check_site.py _docs`. It prints each fault, and fails if there is one."""

import re
import sys
from collections import Counter, defaultdict
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

DEBRIS = re.compile(r"\d%\|[█ ]|/(?:tmp|home|root|work|Users)/\w+|\x1b\[|Traceback \(most recent")
DOCSTRING = re.compile(r'"""(.+?)(?:"""|\n\s*\n.*?""")', flags=re.DOTALL)  # The group is its first paragraph.
CSS_ADDRESS = re.compile(r"""(?:url\(|@import)\s*["']?((?:https?:)?//[^"')\s]+)""")
MODULE_ADDRESS = re.compile(r"""\b(?:import|from)\s*\(?\s*["']((?:https?:)?//[^"']+)""")
OUTSIDE = re.compile(r"(https?:)?//", flags=re.IGNORECASE)
LINKS_NOT_LOADED = {"canonical", "alternate", "next", "prev", "license", "author"}


def words(text):
    return " ".join(re.findall(r"[^\W_]+", text))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.anchors, self.links, self.text = set(), [], []
        self.loaded, self.images_without_alt = [], []
        self.texts = {tag: [] for tag in ("pre", "p", "blockquote", "style", "script")}
        self.inside = set()
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        values = defaultdict(str, {name: value for name, value in attributes if value})
        self.anchors.add(values["id"])
        self.links += [values[name] for name in ("href", "src") if values[name]]
        self.loaded += [values["src"], values["poster"], values["data"], *CSS_ADDRESS.findall(values["style"])]
        self.loaded += [candidate.strip() for candidate in values["srcset"].split(",")]
        if tag not in ("a", "area") and values["rel"] not in LINKS_NOT_LOADED:
            self.loaded += [values["href"], values["xlink:href"]]
        if tag == "img" and not values["alt"].strip():
            self.images_without_alt.append(values["src"][:80])
        if tag in self.texts:
            self.inside.add(tag)
            self.texts[tag].append("")

    def handle_endtag(self, tag):
        self.inside.discard(tag)

    def handle_data(self, data):
        self.text.append(data)
        for tag in self.inside:
            self.texts[tag][-1] += data

    def loaded_from_outside(self):
        yield from filter(OUTSIDE.match, self.loaded)
        yield from CSS_ADDRESS.findall("".join(self.texts["style"]))
        yield from MODULE_ADDRESS.findall("".join(self.texts["script"]))

    def repeated_docstrings(self):
        """Those in the source that stand as a paragraph too, and those that the reference quotes twice."""
        in_source = {words(found) for code in self.texts["pre"] for found in DOCSTRING.findall(code)}
        quoted = Counter(map(words, self.texts["blockquote"]))
        repeated = in_source & set(map(words, self.texts["p"])) | {text for text in quoted if quoted[text] > 1}
        return sorted(repeated - {""})


def faults(site):
    pages = {path.resolve(): Page(path) for path in site.rglob("*.html")}
    if not pages:
        yield f"{site} has no pages"
    for sheet in site.rglob("*.css"):
        for address in CSS_ADDRESS.findall(sheet.read_text(encoding="utf-8")):
            yield f"{sheet.relative_to(site)} loads {address} from outside"
    for path, page in pages.items():
        name = path.relative_to(site.resolve())
        yield from (f"{name} shows {found!r}" for found in DEBRIS.findall("".join(page.text)))
        yield from (f"{name} loads {address} from outside" for address in page.loaded_from_outside())
        yield from (f"{name} has no alt text for {image}" for image in page.images_without_alt)
        yield from (f"{name} repeats the docstring {text!r}" for text in page.repeated_docstrings())
        for link in page.links:
            if (parts := urlsplit(link)).scheme or parts.netloc:
                continue
            target = (path.parent / unquote(parts.path)).resolve() if parts.path else path
            if not target.exists() or link.startswith("/") or target.suffix == ".ipynb":
                yield f"{name} has the broken link {link}"
            elif parts.fragment and target in pages and unquote(parts.fragment) not in pages[target].anchors:
                yield f"{name} links to the missing anchor {link}"


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(sys.argv[1]))) or None)
