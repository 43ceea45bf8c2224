"""Run while the image is built, so that no start has to compile or to write.

Importing a module stores its bytecode. Only what prognoser loads gets any, which is a small part of what is installed.
"""

import importlib
import pkgutil

import prognoser
from prognoser.prognosis import warm_up

# Libraries load these only once the service runs.
LOADED_LATER = (
    "anyio._backends._asyncio",
    "psycopg",
    "uvicorn.lifespan.on",
    "uvicorn.protocols.websockets.auto",
    "uvloop",
)

own = [module.name for module in pkgutil.walk_packages(prognoser.__path__, "prognoser.")]
for name in (*own, *LOADED_LATER):
    if not name.endswith(".__main__"):
        importlib.import_module(name)
warm_up()
