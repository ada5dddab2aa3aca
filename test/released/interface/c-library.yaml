files: [framewire-uninstalled.pc, libframewire.a, libframewire.so.1]
soname: libframewire.so.1
symbols:
  - framewire_close
  - framewire_connect
  - framewire_current_format
  - framewire_error
  - framewire_fd
  - framewire_interrupt
  - framewire_next
  - framewire_open
  - framewire_read_begin
  - framewire_read_end
  - framewire_release
  - framewire_revoked
  - framewire_skipped
  - framewire_status_name
