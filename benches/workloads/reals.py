def main() -> None:
    mean = peak = 0.0
    for i in range(1, 2000001):
        volts = i % 1024 * 3.3 / 1023
        mean = mean * 0.99 + volts * 0.01
        if mean > peak:  # noqa: PLR1730 - a call of max() would be slower.
            peak = mean
    print(f"{peak:.4f}")


main()
