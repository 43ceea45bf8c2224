"""Where compiled code is kept between runs.

The cache only saves time, so nothing that is wrong with it may stop the program. numba's own raises if it finds no
folder that it can write, if the disk is full, or if a file is damaged, and it will not read a read-only folder.
"""

import logging
from pathlib import Path
from typing import Any

from numba.core import caching

log = logging.getLogger(__name__)


class _ReadOnlyGivenFolder(caching.UserProvidedCacheLocator):  # type: ignore[misc]
    """NUMBA_CACHE_DIR, if it was filled beforehand, as the image's is."""

    def ensure_cache_path(self) -> None:
        Path(self.get_cache_path()).stat()


class _ReadOnlySourceFolder(caching.InTreeCacheLocator):  # type: ignore[misc]
    """The last resort: beside the source, where whoever installed the package may have filled it."""

    def ensure_cache_path(self) -> None:
        pass


class _Search(caching.CompileResultCacheImpl):  # type: ignore[misc]
    # The first that accepts is used. NUMBA_CACHE_LOCATOR_CLASSES replaces this list.
    _locator_classes = (
        caching.UserProvidedCacheLocator,
        _ReadOnlyGivenFolder,
        *caching.CacheImpl._locator_classes,
        _ReadOnlySourceFolder,
    )


class _ForgivingCache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Search
    _is_unreadable = False

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        # The file's name already has a digest of the sources. numba would add a pickle of the function, which can
        # differ between a process that read those sources and one that read their bytecode.
        return signature, codegen.magic_tuple()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception as error:
            log.warning(f"Compiling again, since the cache in {self.cache_path} cannot be read: {error}.")
            self._is_unreadable = True
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            if self._is_unreadable:
                self.flush()
                self._is_unreadable = False
            super().save_overload(signature, result)
        except Exception as error:
            log.warning(
                f"The next start will compile again, since {self.cache_path} cannot be written: {error}. "
                "Set NUMBA_CACHE_DIR to a folder that can."
            )


def must_compile(dispatcher: Any) -> bool:
    """Whether its first call would find no machine code, in memory or on disk."""
    if not hasattr(dispatcher, "py_func") or dispatcher.overloads:
        return False
    try:
        return not dispatcher._cache._cache_file._load_index()
    except Exception:
        return True


def keep_on_disk(dispatcher: Any) -> Any:
    """In place of `njit`'s `cache=True`."""
    # With NUMBA_DISABLE_JIT set, `njit` returns the plain function.
    if hasattr(dispatcher, "py_func"):
        dispatcher._cache = _ForgivingCache(dispatcher.py_func)
    return dispatcher
