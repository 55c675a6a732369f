//! The shipped Modbus extension.

use crate::support::{Device, Folder, Process, ROOT};

const SERVER: &str = r#"
import asyncio, sys
from pymodbus.server import ModbusSerialServer
from pymodbus.simulator import DataType, SimData, SimDevice

async def serve():
    bits = lambda: [SimData(0, values=[False] * 16, datatype=DataType.BITS)]
    registers = lambda at, values: [SimData(at, values=values, datatype=DataType.REGISTERS)]
    holding = registers(100, [0x0D0A, 0x1113, 0xFFFF] + list(range(122)))
    device = SimDevice(17, simdata=(bits(), bits(), holding, registers(0, [7, 8])))
    server = ModbusSerialServer(device, port=sys.argv[1], baudrate=19200, ignore_missing_devices=True)
    await server.serve_forever(background=True)
    print("serving", flush=True)
    await asyncio.Event().wait()

asyncio.run(serve())
"#;

fn with_extension() -> Folder {
    let (folder, program) = (Folder::new(), format!("{ROOT}/extensions/modbus.py"));
    let config = format!("[extensions.modbus]\ncommand = ['python3', {program:?}]\ntimeout = 120");
    folder.write("wpl.toml", config);
    folder
}

#[test]
#[ignore = "needs pymodbus"]
fn registers_are_read_from_pymodbus() {
    let (folder, near, far) = (with_extension(), Device::new(), Device::new());
    for (from, to) in [(&near, &far), (&far, &near)] {
        let (mut from, mut to) = (from.master.try_clone().unwrap(), to.master.try_clone().unwrap());
        std::thread::spawn(move || std::io::copy(&mut from, &mut to));
    }
    let mut command = folder.program("python3");
    command
        .args(["-c", SERVER, &far.path])
        .env("PYTHONPATH", format!("{ROOT}/target/peers/python"));
    let mut server = Process::start(command);
    server.await_text("serving");
    let script = r#"
        ModbusRead 17 100 3 timeout=120
        PrintLine $(RESULT)
        ModbusRead 17 100 125 timeout=120
        PrintLine "$(len(RESULT)) $(RESULT[125])"
        ModbusRead 17 1 table=input timeout=120
        PrintLine $(RESULT)
        Try ModbusRead 17 5000 timeout=120
        PrintLine "$(RC) $(ERROR)"
    "#;
    assert_eq!(
        folder.run_script(script, &["-c", "wpl.toml", "-p", &near.path, "-b", "19200"]).ok(),
        "[3338,4371,65535]\n125 121\n[8]\n102 extension modbus: unit 17 refused: illegal data address\n"
    );
}

#[test]
#[ignore = "needs python3"]
fn silence_damage_and_bad_parameters_each_fail_with_their_cause() {
    let (folder, mut device) = (with_extension(), Device::new());
    let script = r#"
        Try ModbusRead 1 0 timeout=120
        PrintLine "$(FAULT) $(ERROR)"
        Try ModbusRead 1 0 timeout=0.1
        PrintLine "$(FAULT) $(ERROR)"
        Try ModbusRead 1 0 126
        PrintLine "$(FAULT) $(ERROR)"
        ModbusRead 1 0 timeout=forever
    "#;
    let mut process = folder.spawn_script(script, &["-c", "wpl.toml", "--port", &device.path]);
    let request = b"\x01\x03\0\0\0\x01\x84\x0a";
    device.expect(request);
    device.send(b"\x01\x03\x02\0\x07\0\0");
    device.expect(request);
    device.expect(request);
    drop(device);
    assert_eq!(
        process.finish().fails(5, "extension modbus: ").stdout,
        "FAILED extension modbus: the answer of unit 1 is damaged: 01 03 02 00 07 00 00\n\
         TIMEOUT extension modbus: unit 1 did not answer within 0.1s\n\
         SCRIPT extension modbus: COUNT is 126, and must be from 1 to 125\n"
    );
}
