def main() -> None:
    total = 0
    for i in range(1, 10000001):
        total = (total + i * 3) % 65521
    print(total)


main()
