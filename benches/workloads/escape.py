def main() -> None:
    framed = bytearray()
    for code in b"payload \xc0 with \xdb in it" * 100000:
        if code == 0xC0:
            framed += b"\xdb\xdc"
        elif code == 0xDB:
            framed += b"\xdb\xdd"
        else:
            framed.append(code)
    print(len(framed))


main()
