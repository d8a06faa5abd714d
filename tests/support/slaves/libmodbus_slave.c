/* A plain libmodbus RTU slave: station 1, with 2500 of each kind of address. */
#include <modbus.h>
#include <stdio.h>

int main(int count, char **arguments) {
    modbus_t *line = count == 2 ? modbus_new_rtu(arguments[1], 115200, 'N', 8, 1) : NULL;
    modbus_mapping_t *memory = modbus_mapping_new(2500, 2500, 2500, 2500);
    uint8_t request[MODBUS_RTU_MAX_ADU_LENGTH];
    if (!line || modbus_set_slave(line, 1) || modbus_connect(line)) return 1;
    /* It sleeps for the first before some exceptions, and ends a frame by the second. */
    modbus_set_response_timeout(line, 0, 50000);
    modbus_set_byte_timeout(line, 0, 50000);
    puts("ready");
    fflush(stdout);
    for (;;) {
        int length = modbus_receive(line, request);
        if (length > 0) modbus_reply(line, request, length, memory);
        if (length < 0) modbus_flush(line);
    }
}
