"""What a group's knowledge calls a pack. A namesake, or another pack under the same id, inherits nothing.

A name is made of the battery's key, and an imported group knows packs by the keys of another database. So the packs
that came with it keep their names as aliases, and any other gets a prefix that none of those has.
"""

from sqlalchemy import Connection, select, tuple_

from prognoser.store.groups.groups import Group
from prognoser.store.groups.tables import pack_aliases


def pack_name(connection: Connection, group: Group, battery_key: int, pack: int) -> str:
    is_it = tuple_(*pack_aliases.primary_key) == tuple_(group.key, battery_key, pack)
    alias = connection.scalar(select(pack_aliases.c.name).where(is_it)) if group.pack_prefix else None
    return alias or f"{group.pack_prefix}{battery_key}.{pack}"
