"""Reading a report's page and figures."""

import re
from html.parser import HTMLParser
from xml.etree import ElementTree


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += f"{data}\n"


def checked_page(html):
    """A page that runs nothing, fetches nothing, and whose figures refer only to their own parts."""
    page = Page(html)
    assert not {"script", "link", "iframe", "img"} & set(page.tags)
    ids = [value for name, value in page.attributes if name == "id"]
    assert len(ids) == len(set(ids))
    assert set(re.findall(r'(?:href="|url\()#([^")]+)', html)) <= set(ids)
    assert all(value.startswith(("#", "data:")) for name, value in page.attributes if name.endswith(("href", "src")))
    assert not re.search(r"\b(nan|None|inf)\b", page.text)
    return page


def texts(chart):
    return {element.text for element in ElementTree.fromstring(chart.svg()).iter() if element.tag.endswith("text")}
