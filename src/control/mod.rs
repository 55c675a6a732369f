//! The control protocol: its requests and replies, and a client.

mod attach;
mod client;
mod data;
mod hosts;
mod methods;
mod ports;
pub(crate) mod programs;
mod records;
mod rpc;
mod socket_path;
mod status;
mod tell;
mod web;

pub(crate) use attach::*;
pub(crate) use client::{Client, PortConnection, cannot_connect};
pub(crate) use data::{Bytes, Data};
pub(crate) use hosts::{HostRequest, HostRouter};
pub(crate) use methods::*;
pub(crate) use ports::*;
pub(crate) use records::*;
pub(crate) use rpc::{Lines, Message, Method, RpcError};
pub(crate) use socket_path::{default_socket, find_socket};
pub(crate) use status::{LastRun, ScriptStatus, SlaveState, SlaveStatus, StatusReply};
pub(crate) use tell::time_limit;
pub(crate) use web::{LoginLink, WebLink, WebRole};
