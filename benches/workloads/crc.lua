local data, crc = string.rep('a frame from a logger, 32 bytes.', 12000), 0xffff
for i = 1, #data do
    crc = crc ~ data:byte(i)
    for _ = 1, 8 do
        if crc & 1 == 1 then crc = crc >> 1 ~ 0xa001 else crc = crc >> 1 end
    end
end
print(crc)
