local is_prime, count = {}, 0
for i = 1, 1000000 do is_prime[i] = true end
for i = 2, #is_prime do
    if is_prime[i] then
        count = count + 1
        local multiple = i * i
        while multiple <= #is_prime do
            is_prime[multiple] = false
            multiple = multiple + i
        end
    end
end
print(count)
