def main() -> None:
    is_prime = [False]
    for _ in range(1000000):
        is_prime.append(True)
    count = 0
    for i in range(2, len(is_prime)):
        if is_prime[i]:
            count += 1
            multiple = i * i
            while multiple < len(is_prime):
                is_prime[multiple] = False
                multiple += i
    print(count)


main()
