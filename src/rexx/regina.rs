//! The binding to Regina's SAA API. The library is loaded when it is first needed.
//!
//! Regina refuses the API's exits for the stack and for halting. It halts through its own handlers
//! for SIGINT, SIGTERM and SIGHUP.

#![allow(unsafe_code, reason = "this is the binding to a C library")]

use std::cell::Cell;
use std::ffi::{
    CStr, CString, OsString, c_char, c_long, c_short, c_uint, c_ulong, c_ushort, c_void,
};
use std::ptr::{null, null_mut};

use libloading::Library;

use crate::base::fault::{Fault, Result};

const LIBRARY: &str = "libregina.so.3";
const EXIT_NAME: &CStr = c"WPL_EXITS";

const RXSUBROUTINE: c_long = 1;
const RXCMD: c_long = 3;
const RXSIO: c_long = 5;
const RXCMDHST: c_long = 1;
const RXSIOSAY: c_long = 1;
const RXSIOTRC: c_long = 2;
const RXSIOTRD: c_long = 3;
const RXEXIT_HANDLED: c_long = 0;
const RXEXIT_NOT_HANDLED: c_long = 1;
const RXEXIT_RAISE_ERROR: c_long = -1;
const RXSHV_SYSET: u8 = 3;
const RXSHV_SYDRO: u8 = 5;
const RXSHV_NEXTV: u8 = 6;
const RXSHV_NEWV: u8 = 1;
const RXQUEUE_NOWAIT: c_ulong = 0;
/// The second bit field, which raises ERROR.
const RXFCERR: c_uint = if cfg!(target_endian = "little") { 1 << 1 } else { 1 << 30 };

/// The callbacks through which a program reaches its host.
pub(super) trait Host {
    /// Runs a command in an environment. An `RC` other than 0 raises ERROR.
    fn command(&mut self, pool: &Pool, environment: &[u8], line: &[u8]) -> i64;
    /// Calls a registered function. `None` raises SYNTAX.
    fn call(&mut self, pool: &Pool, function: &[u8], args: &[Option<&[u8]>]) -> Option<Vec<u8>>;
    /// Writes a line of output, and returns whether that succeeded.
    fn say(&mut self, line: &[u8]) -> bool;
    fn trace(&mut self, line: &[u8]);
    /// Returns a line for a `PULL` that finds the stack empty. With `None`, Regina reads standard
    /// input.
    fn read_line(&mut self) -> Option<Vec<u8>>;
}

#[repr(C)]
struct RxString {
    length: c_ulong,
    bytes: *mut c_char,
}

#[repr(C)]
struct RxSysExit {
    name: *const c_char,
    code: c_long,
}

#[repr(C)]
struct RxCmdHst {
    flags: c_uint,
    address: *const u8,
    address_length: c_ushort,
    dll: *const u8,
    dll_length: c_ushort,
    command: RxString,
    rc: RxString,
}

#[repr(C)]
struct ShvBlock {
    next: *mut ShvBlock,
    name: RxString,
    value: RxString,
    name_room: c_ulong,
    value_room: c_ulong,
    code: u8,
    status: u8,
}

/// Room for a `REXXDATETIME`, which is never read.
type DateTime = [c_ulong; 8];

type ExitHandler = unsafe extern "C" fn(c_long, c_long, *mut c_void) -> c_long;
type FunctionHandler = unsafe extern "C" fn(
    *const c_char,
    c_ulong,
    *const RxString,
    *const c_char,
    *mut RxString,
) -> c_ulong;

pub(super) struct Regina {
    start: unsafe extern "C" fn(
        c_long,
        *const RxString,
        *const c_char,
        *const RxString,
        *const c_char,
        c_long,
        *const RxSysExit,
        *mut c_short,
        *mut RxString,
    ) -> c_long,
    register_exit: unsafe extern "C" fn(*const c_char, ExitHandler, *const u8) -> c_ulong,
    register_function: unsafe extern "C" fn(*const c_char, FunctionHandler) -> c_ulong,
    variable_pool: unsafe extern "C" fn(*mut ShvBlock) -> c_ulong,
    pull_queue:
        unsafe extern "C" fn(*const c_char, *mut RxString, *mut DateTime, c_ulong) -> c_ulong,
    allocate: unsafe extern "C" fn(c_ulong) -> *mut c_char,
    free: unsafe extern "C" fn(*mut c_char) -> c_ulong,
}

/// The running program's variable pool. It is available only during a command or a function.
pub(super) struct Pool<'a>(&'a Regina);

struct Running<'a> {
    regina: &'a Regina,
    host: &'a mut dyn Host,
}

thread_local! {
    /// Points to a [`Running`] while a program runs and no handler does. The API passes no context
    /// to handlers.
    static RUNNING: Cell<*mut c_void> = const { Cell::new(null_mut()) };
}

impl Regina {
    pub fn load() -> Result<Self> {
        let name = std::env::var_os("WPL_REGINA").unwrap_or_else(|| OsString::from(LIBRARY));
        // SAFETY: the library is Regina's, whose functions have these types in `rexxsaa.h`. It is
        // never unloaded, so they stay valid.
        let bind = || unsafe {
            let library = Box::leak(Box::new(Library::new(&name)?));
            Ok(Self {
                start: *library.get(c"RexxStart")?,
                register_exit: *library.get(c"RexxRegisterExitExe")?,
                register_function: *library.get(c"RexxRegisterFunctionExe")?,
                variable_pool: *library.get(c"RexxVariablePool")?,
                pull_queue: *library.get(c"RexxPullQueue")?,
                allocate: *library.get(c"RexxAllocateMemory")?,
                free: *library.get(c"RexxFreeMemory")?,
            })
        };
        bind().map_err(|error: libloading::Error| {
            let cause = std::error::Error::source(&error).unwrap_or(&error);
            Fault::Failed.because(format!(
                "REXX needs Regina: install the package libregina3, or name the library in WPL_REGINA \
                 ({cause})"
            ))
        })
    }

    /// Runs a program as a subroutine. Returns its result, or the number of a REXX error.
    pub fn run(
        &self,
        file: &CStr,
        args: &[&[u8]],
        environment: &CStr,
        functions: impl IntoIterator<Item = CString>,
        host: &mut dyn Host,
    ) -> Result<Option<Vec<u8>>, c_long> {
        let args: Vec<_> = args.iter().map(|arg| RxString::lent(arg)).collect();
        let exits = [(EXIT_NAME.as_ptr(), RXCMD), (EXIT_NAME.as_ptr(), RXSIO), (null(), 0)]
            .map(|(name, code)| RxSysExit { name, code });
        let (mut rc, mut result) = (0, RxString::NULL);
        let mut running = Running { regina: self, host };
        RUNNING.set((&raw mut running).cast());
        // SAFETY: every pointer outlives the call that gets it, Regina copies the names that are
        // registered, and a result that starts as null is allocated by Regina.
        let (status, result) = unsafe {
            (self.register_exit)(EXIT_NAME.as_ptr(), on_exit, null());
            for name in functions {
                (self.register_function)(name.as_ptr(), on_function);
            }
            let status = (self.start)(
                args.len() as c_long,
                args.as_ptr(),
                file.as_ptr(),
                null(),
                environment.as_ptr(),
                RXSUBROUTINE,
                exits.as_ptr(),
                &mut rc,
                &mut result,
            );
            (status, self.take(result))
        };
        RUNNING.set(null_mut());
        if status == 0 { Ok(result) } else { Err(status.abs()) }
    }

    /// Takes the first line that a program has left on its stack.
    pub fn pull_line(&self) -> Option<Vec<u8>> {
        let (mut line, mut queued_at) = (RxString::NULL, DateTime::default());
        // SAFETY: both places outlive the call, and a line that starts as null is allocated by Regina.
        unsafe {
            (self.pull_queue)(c"SESSION".as_ptr(), &mut line, &mut queued_at, RXQUEUE_NOWAIT);
            self.take(line)
        }
    }

    /// # Safety
    /// `string` is null, or was allocated by Regina for us to free.
    unsafe fn take(&self, string: RxString) -> Option<Vec<u8>> {
        // SAFETY: by the caller's promise.
        unsafe {
            let bytes = string.bytes()?.to_vec();
            (self.free)(string.bytes);
            Some(bytes)
        }
    }

    /// Copies bytes into memory that Regina will free.
    fn allocate(&self, bytes: &[u8]) -> RxString {
        // SAFETY: the copy goes to a new block that is longer than `bytes`.
        unsafe {
            let copy = (self.allocate)(bytes.len() as c_ulong + 1);
            assert!(!copy.is_null(), "out of memory");
            copy.copy_from_nonoverlapping(bytes.as_ptr().cast(), bytes.len());
            RxString { length: bytes.len() as c_ulong, bytes: copy }
        }
    }
}

impl RxString {
    const NULL: Self = Self { length: 0, bytes: null_mut() };

    /// Borrows bytes for Regina to read during one call.
    fn lent(bytes: &[u8]) -> Self {
        Self { length: bytes.len() as c_ulong, bytes: bytes.as_ptr().cast_mut().cast() }
    }

    /// # Safety
    /// It is null, or points to as many bytes as it says.
    unsafe fn bytes(&self) -> Option<&[u8]> {
        // SAFETY: by the caller's promise.
        (!self.bytes.is_null())
            .then(|| unsafe { std::slice::from_raw_parts(self.bytes.cast(), self.length as usize) })
    }
}

impl Pool<'_> {
    /// Assigns as the program would, with variables in a tail substituted. Returns false for an
    /// invalid symbol.
    pub fn set(&self, symbol: &[u8], value: &[u8]) -> bool {
        self.request(RXSHV_SYSET, RxString::lent(symbol), RxString::lent(value)).status
            <= RXSHV_NEWV
    }

    pub fn drop(&self, symbol: &[u8]) {
        self.request(RXSHV_SYDRO, RxString::lent(symbol), RxString::NULL);
    }

    /// Returns the name and value of every variable that the current routine can see.
    pub fn all(&self) -> Vec<(Vec<u8>, Vec<u8>)> {
        let next = || {
            let block = self.request(RXSHV_NEXTV, RxString::NULL, RxString::NULL);
            // SAFETY: both started as null, so Regina has allocated those that no longer are.
            let (name, value) = unsafe { (self.0.take(block.name), self.0.take(block.value)) };
            Some((name.filter(|_| block.status <= RXSHV_NEWV)?, value.unwrap_or_default()))
        };
        std::iter::from_fn(next).collect()
    }

    fn request(&self, code: u8, name: RxString, value: RxString) -> ShvBlock {
        let (name_room, value_room) = (name.length, value.length);
        let mut block =
            ShvBlock { next: null_mut(), name, value, name_room, value_room, code, status: 0 };
        // SAFETY: a program is running, and the block's strings are null or lent for this call.
        unsafe { (self.0.variable_pool)(&mut block) };
        block
    }
}

fn with_running<T>(work: impl FnOnce(&Regina, &mut dyn Host) -> Option<T>) -> Option<T> {
    let pointer = RUNNING.replace(null_mut());
    // SAFETY: `Regina::run` keeps what it points to alive and leaves it alone, and it has just been
    // taken out of the reach of any other handler.
    let running = unsafe { pointer.cast::<Running>().as_mut() }?;
    let outcome = work(running.regina, running.host);
    RUNNING.set(pointer);
    outcome
}

unsafe extern "C" fn on_exit(exit: c_long, function: c_long, block: *mut c_void) -> c_long {
    // SAFETY: Regina passes the block that belongs to the exit and its function. Those of RXSIO hold
    // one string and nothing else.
    let status = with_running(|regina, host| unsafe {
        let string = block.cast::<RxString>();
        match (exit, function) {
            (RXCMD, RXCMDHST) => {
                let block = &mut *block.cast::<RxCmdHst>();
                let address =
                    std::slice::from_raw_parts(block.address, block.address_length.into());
                let line = block.command.bytes().unwrap_or_default();
                let rc = host.command(&Pool(regina), address, line);
                block.flags = if rc == 0 { 0 } else { RXFCERR };
                block.rc = regina.allocate(rc.to_string().as_bytes());
            }
            (RXSIO, RXSIOSAY) => {
                if !host.say((*string).bytes().unwrap_or_default()) {
                    return Some(RXEXIT_RAISE_ERROR);
                }
            }
            (RXSIO, RXSIOTRC) => host.trace((*string).bytes().unwrap_or_default()),
            (RXSIO, RXSIOTRD) => *string = regina.allocate(&host.read_line()?),
            _ => return None,
        }
        Some(RXEXIT_HANDLED)
    });
    status.unwrap_or(RXEXIT_NOT_HANDLED)
}

unsafe extern "C" fn on_function(
    name: *const c_char,
    count: c_ulong,
    args: *const RxString,
    _queue: *const c_char,
    result: *mut RxString,
) -> c_ulong {
    // SAFETY: Regina passes a C string, `count` strings and a place for the result.
    let returned = with_running(|regina, host| unsafe {
        let args: Vec<_> = (0..count as usize).map(|index| (*args.add(index)).bytes()).collect();
        *result =
            regina.allocate(&host.call(&Pool(regina), CStr::from_ptr(name).to_bytes(), &args)?);
        Some(())
    });
    returned.is_none().into()
}
