"""A page is one file, with no script and nothing to fetch."""

from functools import cache

from jinja2 import ChoiceLoader, Environment, PackageLoader


@cache
def environment(package: str = 'sse_ros.pages') -> Environment:
    """It has that package's templates, and base.html, which has the style of pages and charts."""
    loaders = [PackageLoader(name, '') for name in (package, 'sse_ros.pages')]
    return Environment(loader=ChoiceLoader(loaders), autoescape=True, trim_blocks=True)
