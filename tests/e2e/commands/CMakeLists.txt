hwd_add_suite(LIBRARIES hal_modbus NEEDS hwd hwctl)
