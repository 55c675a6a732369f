local data, framed = string.rep('payload \xc0 with \xdb in it', 100000), {}
for i = 1, #data do
    local code = data:byte(i)
    if code == 0xc0 then
        framed[#framed + 1] = '\xdb\xdc'
    elseif code == 0xdb then
        framed[#framed + 1] = '\xdb\xdd'
    else
        framed[#framed + 1] = string.char(code)
    end
end
print(#table.concat(framed))
