local total = 0
for i = 1, 200000 do
    local reply = string.format(' +CSQ: %d,%02d\r\n', i % 32, i % 8):match('^%s*(.-)%s*$')
    local name, level, errors = reply:match('^%+(%w+): (%d+),(%d+)')
    if name:lower() == 'csq' and reply:sub(1, 1) == '+' then
        total = total + tonumber(level) + tonumber(errors)
    end
end
print(total)
