local function frame(number, data)
    return '\x02' .. string.pack('>BH', number, #data) .. data .. '\x03'
end
local function length_of(packet)
    if packet:byte(1) ~= 2 or packet:byte(-1) ~= 3 then error('not a frame') end
    local _, length = string.unpack('>BH', packet:sub(2, 4))
    return length
end
local total = 0
for i = 1, 200000 do
    total = total + length_of(frame(i % 256, 'reading ' .. i .. ' of the river gauge'))
end
print(total)
