local mean, peak = 0, 0
for i = 1, 2000000 do
    local volts = i % 1024 * 3.3 / 1023
    mean = mean * 0.99 + volts * 0.01
    if mean > peak then peak = mean end
end
print(string.format('%.4f', peak))
