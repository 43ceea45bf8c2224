"""Tables written in each binary format, by that format's own library wherever it can write."""

import io
import struct
from functools import cache

import numpy as np
import openpyxl
import pyarrow as pa
from mcap.writer import CompressionType
from mcap.writer import Writer as McapWriter
from pyarrow import parquet
from pymavlink.dialects.v10 import common as mavlink1
from pymavlink.dialects.v20 import ardupilotmega as mavlink2
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from tests.logs.clean import HEADER

UNIX_S = 1_711_927_800
BATTERY_STATE = "sensor_msgs/msg/BatteryState"
STRUCT_CODES = str.maketrans("cLe", "hii")
typestore = cache(get_typestore)


def ulog_message(kind, body):
    return struct.pack("<HB", len(body), ord(kind)) + body


def ulog(*tables, formats=()):
    data = b"ULog\x01\x12\x35\x01" + bytes(8)
    data += b"".join(ulog_message("F", text) for text in formats)
    data += ulog_message(
        "F", b"battery_status:uint64_t timestamp;float voltage_v;float current_a;float discharged_mah;"
    )
    for k, table in enumerate(tables):
        data += ulog_message("A", struct.pack("<BH", k, k) + b"battery_status")
        data += b"".join(
            ulog_message("D", struct.pack("<HQfff", k, round(t * 1e6), v, i, 0)) for t, v, i in table.rows()
        )
    return data


def dataflash_format(kind, name, codes, columns, length=None):
    length = 3 + struct.calcsize("<" + codes.translate(STRUCT_CODES)) if length is None else length
    return b"\xa3\x95\x80" + struct.pack("<BB4s16s64s", kind, length, name.encode(), codes.encode(), columns.encode())


def dataflash_message(kind, codes, *values):
    return b"\xa3\x95" + struct.pack("<B" + codes.translate(STRUCT_CODES), kind, *values)


def dataflash(*tables):
    """BAT as ArduPilot 4 lays it out, among other messages."""
    codes = "QBfffffcfBBB"
    data = dataflash_format(40, "BAT", codes, "TimeUS,Inst,Volt,VoltR,Curr,CurrTot,EnrgTot,Temp,Res,RemPct,H,SH")
    data += dataflash_format(41, "POWR", "Qff", "TimeUS,Vcc,VServo")
    for rows in zip(*(table.rows() for table in tables), strict=False):
        for k, (t, v, i) in enumerate(rows):
            data += dataflash_message(40, codes, round(t * 1e6), k, v, v + 1, i, 0, 0, 2550, 0.05, 50, 1, 0)
            data += dataflash_message(41, "Qff", round(t * 1e6), 5, 5)
    return data


def frame(t, name, *fields, sender=(1, 1), version=2, signed=False, **more):
    """One record of a .tlog."""
    link = (mavlink2 if version == 2 else mavlink1).MAVLink(None, *sender)
    if signed:
        link.signing.secret_key, link.signing.sign_outgoing = bytes(32), True
    return struct.pack(">Q", round((UNIX_S + t) * 1e6)) + getattr(link, f"{name}_encode")(*fields, **more).pack(link)


def system_status(t, mv, ca, **how):
    return frame(t, "sys_status", 0, 0, 0, 0, round(mv), round(ca), 50, 0, 0, 0, 0, 0, 0, **how)


def battery_status(t, mv, ca, battery=0, cdegc=32767, **how):
    parts = [round(mv), 65535] if mv <= 65535 else [65534, round(mv) - 65534]
    return frame(t, "battery_status", battery, 0, 0, cdegc, parts + [65535] * 8, round(ca), -1, -1, 50, **how)


def tlog(table, write=battery_status, **how):
    return b"".join(write(t, v * 1e3, i * 100, **how) for t, v, i in table.rows())


def battery_state(store, t, v, i, stamp_s=None, **fields):
    types = store.types
    header = {"stamp": types["builtin_interfaces/msg/Time"](int(UNIX_S + t if stamp_s is None else stamp_s), 0)}
    header |= {"frame_id": ""} | ({"seq": 0} if "seq" in types["std_msgs/msg/Header"].__annotations__ else {})
    values = dict.fromkeys(["temperature", "charge", "capacity", "design_capacity", "percentage"], np.nan)
    values |= dict.fromkeys(["power_supply_status", "power_supply_health", "power_supply_technology", "present"], 0)
    values |= {"header": types["std_msgs/msg/Header"](**header), "voltage": v, "current": -i}
    values |= {"cell_voltage": [], "cell_temperature": [], "location": "", "serial_number": ""} | fields
    values |= {name: np.array(values[name], np.float32) for name in ("cell_voltage", "cell_temperature")}
    return types[BATTERY_STATE](**{name: values[name] for name, _ in store.fielddefs[BATTERY_STATE][1]})


def recorded_ns(t):
    """Messages are recorded a second after they were stamped."""
    return (UNIX_S + int(t) + 1) * 10**9


def ros1_bag(folder, topics, compression=None, store=None):
    store, path = store or typestore(Stores.ROS1_NOETIC), folder / "written.bag"
    path.unlink(missing_ok=True)
    writer = rosbag1.Writer(path)
    writer.chunk_threshold = 8000
    if compression:
        writer.set_compression(writer.CompressionFormat[compression])
    with writer:
        for topic, table in topics.items():
            connection = writer.add_connection(topic, BATTERY_STATE, typestore=store)
            for row in table.rows():
                data = store.serialize_ros1(battery_state(store, *row), BATTERY_STATE)
                writer.write(connection, recorded_ns(row[0]), data)
    return path.read_bytes()


def ros2_folder(path, topics, storage="SQLITE3", compression=None):
    store = typestore(Stores.ROS2_HUMBLE)
    writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage])
    if compression:
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        writer.write(writer.add_connection("/chatter", "std_msgs/msg/Empty", typestore=store), 0, b"\0\1\0\0\0")
        for topic, table in topics.items():
            connection = writer.add_connection(topic, BATTERY_STATE, typestore=store)
            for row in table.rows():
                data = store.serialize_cdr(battery_state(store, *row), BATTERY_STATE)
                writer.write(connection, recorded_ns(row[0]), data)
    return path


def mcap(table, fields=lambda t, v, i: {}, compression="ZSTD"):
    store, stream = typestore(Stores.ROS2_HUMBLE), io.BytesIO()
    writer = McapWriter(stream, chunk_size=8000, compression=CompressionType[compression])
    writer.start("ros2")
    channel = writer.register_channel("/battery", "cdr", writer.register_schema(BATTERY_STATE, "ros2msg", b""))
    for row in table.rows():
        data = store.serialize_cdr(battery_state(store, *row, **fields(*row)), BATTERY_STATE)
        writer.add_message(channel, recorded_ns(row[0]), bytes(data), recorded_ns(row[0]))
    writer.finish()
    return stream.getvalue()


def sheet(table):
    return [HEADER.split(","), *table.rows()]


def workbook(sheets, change=lambda book: None):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    change(book)
    book.save(stream)
    return stream.getvalue()


def parquet_file(columns, **how):
    stream = io.BytesIO()
    parquet.write_table(pa.table(columns), stream, **how)
    return stream.getvalue()


def one_of_each(folder, table):
    """The table in every format that is not text, by the suffix of its files."""
    return {
        "bin": dataflash(table),
        "tlog": tlog(table),
        "ulg": ulog(table),
        "bag": ros1_bag(folder, {"/battery": table}),
        "db3": next(ros2_folder(folder / "bag", {"/battery": table}).glob("*.db3")).read_bytes(),
        "mcap": mcap(table),
        "xlsx": workbook({"log": sheet(table)}),
        "parquet": parquet_file({name: getattr(table, name) for name in ("time_s", "voltage_v", "current_a")}),
    }
