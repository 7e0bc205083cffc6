"""Add the ``navigation`` of conf.py to the first page, whose Markdown stays free of directives."""


def add_navigation(app, page, source):
    if page == app.config.root_doc:
        for caption, pages in app.config.navigation.items():
            lines = ["```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```"]
            source[0] += "\n" + "\n".join(lines) + "\n"


def setup(app):
    app.add_config_value("navigation", {}, "env")
    app.connect("source-read", add_navigation)
    return {"parallel_read_safe": True}
