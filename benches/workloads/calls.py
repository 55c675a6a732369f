def paths(width: int, height: int) -> int:
    if width == 0 or height == 0:
        return 1
    return paths(width - 1, height) + paths(width, height - 1)


print(paths(12, 11))
