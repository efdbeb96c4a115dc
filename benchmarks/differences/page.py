"""Reads report.html into what a reader sees: its words, its pictures and its viewer's data."""

import base64
import json
import zlib
from html.parser import HTMLParser

import numpy as np

_INLINE = {"a", "code", "em", "i", "mark", "span", "strong", "sub", "sup", "td", "th"}
_TOP = "Top of the page"


class Page(HTMLParser):
    """The style sheet and the scripts' code are left out."""

    def __init__(self, html):
        super().__init__()
        self.pictures = []  # (name, the PNG's bytes)
        self.data = {}  # what the viewer, the tooltips and the tables' links show
        self._arrays = []
        self._sections = {_TOP: []}
        self._words = self._sections[_TOP]
        self._tag = ""
        self._attributes = {}
        self.feed(html)
        self.close()

    @property
    def text(self):
        """The words under each heading, with a line for each paragraph or row."""
        sections = {}
        for heading, words in self._sections.items():
            lines = (" ".join(line.split()) for line in "".join(words).split("\n"))
            sections[heading] = "\n".join(filter(None, lines))
        return sections

    @property
    def viewer_arrays(self):
        """The maps as numbers in half precision, and the masks and backgrounds as bytes."""
        sheets = self.data.get("viewer-settings", {}).get("sheets", ())
        maps = {entry["values"] for sheet in sheets for entry in sheet["maps"]}
        return [
            np.frombuffer(array, "<f2").astype(float)
            if place in maps
            else np.frombuffer(array, "B")
            for place, array in enumerate(self._arrays)
        ]

    def handle_starttag(self, tag, attrs):
        self._tag = tag
        self._attributes = attributes = dict(attrs)
        if tag not in _INLINE:
            self._words.append("\n")
        if tag in ("td", "th"):
            self._words.append(" | ")
        # A verdict's colour, a marked cell and a bar's direction and length say as much as words.
        classes = attributes.get("class", "")
        if {"verdict", "marked", "up", "down"} & set(classes.split()):
            self._words.append(f" <{classes} {attributes.get('style', '')}> ")
        if tag == "img":
            png = base64.b64decode(attributes["src"].partition(",")[2])
            self.pictures.append((attributes.get("alt") or "thumbnail", png))
        for name in ("data-spots", "data-jump"):
            if name in attributes:
                self.data.setdefault(name, []).append(json.loads(attributes[name]))

    def handle_endtag(self, tag):
        self._tag = ""
        if tag not in _INLINE:
            self._words.append("\n")

    def handle_data(self, data):
        if self._tag == "script":
            self._read_script(data)
        elif self._tag == "h2":
            self._words.append(f"\nNext section: {data}\n")  # so that their order counts too
            self._words = self._sections.setdefault(data, [])
        elif self._tag != "style":
            self._words.append(data if self._tag == "pre" else data.replace("\n", " "))

    def _read_script(self, content):
        kind = self._attributes.get("type")
        if kind == "application/json":
            self.data[self._attributes["id"]] = json.loads(content)
        elif kind == "text/plain":
            self._arrays.append(zlib.decompress(base64.b64decode(content)))
