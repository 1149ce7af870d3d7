//! The least that a waiter can do: `pidfd_open` for each argument, `poll` each, `exit`.
//!
//! It is no module of the benchmark, which builds it with rustc as a static program without libc.
#![no_std]
#![no_main]

use core::arch::{asm, global_asm};

#[cfg(target_arch = "x86_64")]
global_asm!(".globl _start", "_start: mov rdi, rsp", "call floor");
#[cfg(target_arch = "aarch64")]
global_asm!(".globl _start", "_start: mov x0, sp", "bl floor");

const PIDFD_OPEN: usize = 434;
const PPOLL: usize = if cfg!(target_arch = "x86_64") { 271 } else { 73 };
const EXIT: usize = if cfg!(target_arch = "x86_64") { 60 } else { 93 };

unsafe fn call(number: usize, first: usize, second: usize) -> isize {
    let result;
    #[cfg(target_arch = "x86_64")]
    asm!("syscall", inout("rax") number => result, in("rdi") first, in("rsi") second, in("rdx") 0, in("r10") 0,
        out("rcx") _, out("r11") _);
    #[cfg(target_arch = "aarch64")]
    asm!("svc 0", in("x8") number, inout("x0") first => result, in("x1") second, in("x2") 0, in("x3") 0);
    result
}

#[repr(C)]
struct PollFd(i32, i16, i16);

#[no_mangle]
unsafe extern "C" fn floor(stack: *mut usize) -> ! {
    // Each argument's slot is reused for its descriptor.
    let slots = core::slice::from_raw_parts_mut(stack.add(2), *stack - 1);
    for slot in slots.iter_mut() {
        let (mut digit, mut pid) = (*slot as *const u8, 0);
        while *digit != 0 {
            pid = pid * 10 + usize::from(*digit - b'0');
            digit = digit.add(1);
        }
        *slot = call(PIDFD_OPEN, pid, 0) as usize;
    }
    for &fd in slots.iter().filter(|&&fd| fd as isize >= 0) {
        while call(PPOLL, &mut PollFd(fd as i32, 1, 0) as *mut _ as usize, 1) < 0 {}
    }
    loop {
        call(EXIT, 0, 0);
    }
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}
