import re


def main() -> None:
    pattern = re.compile(r"^\+(\w+): (\d+),(\d+)")
    total = 0
    for i in range(1, 200001):
        reply = f" +CSQ: {i % 32},{i % 8:02d}\r\n".strip()
        found = pattern.search(reply)
        if found and found[1].lower() == "csq" and reply[:1] == "+":
            total += int(found[2]) + int(found[3])
    print(total)


main()
