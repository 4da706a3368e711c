"""Download public observations and model images by name.

`catalog` lists them, and `fetch` returns the path of one after checking its SHA-256.
"""

import logging
import os
import sys
import tomllib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path
from urllib.parse import quote

from polmem.core.errors import FileError, OptionError
from polmem.io.opening import naming, sha256

__all__ = ["Dataset", "catalog", "fetch"]

_HOST = "https://raw.githubusercontent.com"
_TIMEOUT_SECONDS = 5


@dataclass(frozen=True, kw_only=True)
class Dataset:
    """The description of one public file.

    Attributes
    ----------
    file : str
        Its relative path in a data folder, such as the one that ``POLMEM_DATA`` names.
    description : str
        What the file holds.
    credit : str
        The credit to give in work that uses it.
    licence : str
        The licence of the repository that holds it.
    repository : str
        That GitHub repository, as ``"owner/name"``.
    commit : str
        The commit from which it is downloaded.
    path : str
        Its path in the repository.
    sha256 : str
        The SHA-256 that the file must have.
    """

    file: str
    description: str
    credit: str
    licence: str
    repository: str
    commit: str
    path: str
    sha256: str

    @property
    def name(self) -> str:
        """The name that `fetch` takes. A CLEAN model's is that of its data, with ``_clean``."""
        path = Path(self.file)
        return path.stem + "_clean" * (path.suffix == ".mod")

    @property
    def url(self) -> str:
        """The address from which it is downloaded."""
        return f"{_HOST}/{self.repository}/{self.commit}/{quote(self.path)}"


def catalog() -> dict[str, Dataset]:
    """List the public data sets that `fetch` can download.

    Returns
    -------
    dict of str to Dataset
        The description of each data set, by name.
    """
    return {dataset.name: dataset for dataset in _datasets()}


def fetch(name: str) -> Path:
    """Return the path of a public data set, downloading it the first time.

    The folder that the environment variable ``POLMEM_DATA`` names is searched first, and then the
    user's cache. A download prints the credit that the data require.

    Parameters
    ----------
    name : str
        A name in the `catalog`, such as ``"m87_2017_apr11_lo"``.

    Returns
    -------
    pathlib.Path
        The file, for `polmem.read_observation` or `polmem.read_image`.

    Raises
    ------
    FileError
        If the file cannot be downloaded, or if its SHA-256 is not the published one.
    """
    if name not in catalog():
        raise OptionError(f"There is no data set {name!r}, only {', '.join(catalog())}.")
    dataset = catalog()[name]
    folder = os.environ.get("POLMEM_DATA")
    if folder and (supplied := Path(folder).expanduser() / dataset.file).is_file():
        with naming(supplied):
            checksum = sha256(supplied)
        if checksum != dataset.sha256:
            raise FileError(f"{supplied} is not the published {name}: its SHA-256 differs.")
        return supplied
    return _from_cache(dataset)


@cache
def _datasets() -> tuple[Dataset, ...]:
    listing = tomllib.loads((files("polmem") / "datasets.toml").read_text(encoding="utf-8"))
    return tuple(Dataset(**entry) for entry in listing["dataset"])


def _from_cache(dataset: Dataset) -> Path:
    import pooch

    target = pooch.os_cache("polmem") / dataset.file
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        if target.is_file() and sha256(target) == dataset.sha256:
            return Path(target)
        downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
        pooch.retrieve(
            dataset.url, dataset.sha256, target.name, target.parent, downloader=downloader
        )
    except (OSError, ValueError) as error:
        cause = _cause(error, target.parent)
        raise FileError(
            f"Cannot fetch {dataset.name} ({cause}); save {dataset.url} as {dataset.file} "
            "in a folder, and name that folder in the environment variable POLMEM_DATA."
        ) from error
    finally:
        logger.setLevel(level)
    print(f"Downloaded {dataset.name}. Credit: {dataset.credit}.", file=sys.stderr)
    return Path(target)


def _cause(error: Exception, cache_folder: Path) -> str:
    from requests import exceptions

    if (response := getattr(error, "response", None)) is not None:
        return f"the server answered {response.status_code}"
    causes = {
        exceptions.SSLError: "the server's certificate was not trusted",
        exceptions.ProxyError: "no connection through the proxy",
        exceptions.ChunkedEncodingError: "the download broke off",
        exceptions.RequestException: "no connection",
        ValueError: "the download has the wrong SHA-256",
    }
    # What is left comes from the disk. pooch rewords a refusal, and keeps the first as its cause.
    refusal = getattr(error.__cause__ or error, "strerror", None) or str(error)
    on_disk = f"the cache {cache_folder} cannot be used: {refusal.lower()}"
    return next((words for kind, words in causes.items() if isinstance(error, kind)), on_disk)
