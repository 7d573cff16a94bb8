//! What the system's loader knows of the shared libraries in this process.

use crate::host::config_file::as_path;
use std::ffi::CStr;
use std::path::PathBuf;

/// The path by which this library was loaded. It may be relative.
pub fn own_path() -> Option<PathBuf> {
    // SAFETY: the struct is plain data, and its name is a C string that lasts as long as the library.
    unsafe {
        let mut info: libc::Dl_info = std::mem::zeroed();
        let is_found = libc::dladdr(own_path as *const libc::c_void, &mut info) != 0;
        if !is_found || info.dli_fname.is_null() {
            return None;
        }
        Some(as_path(CStr::from_ptr(info.dli_fname).to_bytes()).into())
    }
}

/// The N of this machine's glibc 2.N. `None` for another C library.
pub fn glibc_minor() -> Option<u32> {
    #[cfg(target_env = "gnu")]
    {
        // SAFETY: it returns a C string that lasts for good.
        let version = unsafe { CStr::from_ptr(libc::gnu_get_libc_version()) };
        version.to_str().ok()?.split('.').nth(1)?.parse().ok()
    }
    #[cfg(not(target_env = "gnu"))]
    None
}
