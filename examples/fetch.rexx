/* Calls a number and fetches a file by ZMODEM: Rexx fetch.rexx NUMBER FOLDER */
parse arg number, folder
signal on error

'ModemInit'
do attempt = 1 while WplCall('Dial', number) \= 0
    say 'attempt' attempt':' wpl_error
    if wpl_fault \= 'NOCONNECT' | attempt = 3 then exit 'no luck'
    'Sleep 1'
end
'Defer HangUp'
say 'connected at' WplGet('BAUD')

"Expect 60 re'Welcome to (?<board>[^\r]+)\r'"
say 'this is' WplGet('board')
'XprSetup zmodem dir='WplQuote(folder)
'XprReceive'
do i = 1 to wpl_files.0
    say wpl_files.i.name':' wpl_files.i.bytes 'bytes'
end
exit wpl_files.0 'fetched'

error:
    exit 'line' sigl':' wpl_fault wpl_error
