def main() -> None:
    crc = 0xFFFF
    for byte in b"a frame from a logger, 32 bytes." * 12000:
        crc ^= byte
        for _ in range(8):
            if crc & 1:
                crc = crc >> 1 ^ 0xA001
            else:
                crc >>= 1
    print(crc)


main()
