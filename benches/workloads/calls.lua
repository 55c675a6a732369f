local function paths(width, height)
    if width == 0 or height == 0 then return 1 end
    return paths(width - 1, height) + paths(width, height - 1)
end
print(paths(12, 11))
