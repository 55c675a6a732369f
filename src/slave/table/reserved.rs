//! The command names that no library may use.

use crate::base::name::Name;

/// The built-in commands of the first release. No library has ever been able to use these names, so
/// refusing them breaks nothing. Never add to this list: some extension may have any other name.
const RESERVED: &str = "\
    AbortOn AllowRaw Answer Append BeginSession BeginTransfer Block Break CancelTimer Capture \
    CheckPassword ChkAbort ChkMisc Close Cmp CmpI Continue Deadline Defer Dial Door Else ElseIf \
    EmsiCall EmsiListen EmsiReply End EndSession Exit Expect FClose FFirst FInfo FNext FOpen \
    FRead FReadLine FSeek FWrite Fail FalseJump FindAddress ForEach Gets HangUp HashPassword If \
    Join Jump Launch Let LoadScript Local Log MakeDir Modem ModemInit OnFile OnMessage Open Post \
    Print PrintLine Pull Pulse Push Query QueueAdd QueueBackOff QueueDue QueueImport Quiet \
    ReadLine Rename Retry Return Rexx SFlush SQuery SRead SWrite Send SendBreak SendLine \
    SendUntil Set SetGlobal SetSerial Shift Signal Sleep Stop SubJump System Tell Timer TrueJump \
    Try Unlink Unset Update WaitEvent WaitRing While XprReceive XprSend XprSetup";

pub(super) fn contains(name: &Name) -> bool {
    RESERVED.split(' ').any(|reserved| reserved.eq_ignore_ascii_case(name.as_str()))
}
