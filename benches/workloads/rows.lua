local totals, alarms = {}, 0
for i = 1, 300000 do
    local fields = {}
    for field in ('probe' .. i % 64 .. ';' .. i .. ';19.25;ok'):gmatch('[^;]+') do
        fields[#fields + 1] = field
    end
    totals[fields[1]] = (totals[fields[1]] or 0) + tonumber(fields[2])
    if fields[4] ~= 'ok' then alarms = alarms + 1 end
end
print(totals.probe7 .. ' ' .. alarms)
