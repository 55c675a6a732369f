import struct


def frame(number: int, data: bytes) -> bytes:
    return b"\x02" + struct.pack(">BH", number, len(data)) + data + b"\x03"


def length_of(packet: bytes) -> int:
    if packet[0] != 2 or packet[-1] != 3:
        raise ValueError("not a frame")
    header: tuple[int, int] = struct.unpack(">BH", packet[1:4])
    return header[1]


def main() -> None:
    total = 0
    for i in range(1, 200001):
        total += length_of(frame(i % 256, b"reading %d of the river gauge" % i))
    print(total)


main()
