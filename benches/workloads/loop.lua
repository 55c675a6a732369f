local sum = 0
for i = 1, 10000000 do sum = (sum + i * 3) % 65521 end
print(sum)
