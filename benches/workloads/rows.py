def main() -> None:
    totals: dict[str, int] = {}
    alarms = 0
    for i in range(1, 300001):
        fields = f"probe{i % 64};{i};19.25;ok".split(";")
        totals[fields[0]] = totals.get(fields[0], 0) + int(fields[1])
        if fields[3] != "ok":
            alarms += 1
    print(totals["probe7"], alarms)


main()
