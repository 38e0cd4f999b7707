# make native   the core on this computer, with sanitizers: $(BUILD)/pendulum and $(BUILD)/script
# make avr      the sketch for an Arduino Uno: $(BUILD)/Pendulum.hex
# make uno      that, and a simulated Uno to run it on: $(BUILD)/uno $(BUILD)/Pendulum.elf

BUILD ?= build
# Where Debian's arduino-core-avr puts the Arduino core.
ARDUINO ?= /usr/share/arduino/hardware/arduino/avr

CORE := $(notdir $(basename $(wildcard src/*.c)))
HEADERS := $(wildcard src/*.h)
STRICT := -std=c99 -pedantic -Wall -Wextra -Wshadow -Wconversion -Werror -Isrc
SANITIZE ?= -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all
NATIVE := $(STRICT) $(SANITIZE) -O1 -g
POSIX := -D_XOPEN_SOURCE=700 -D_DEFAULT_SOURCE -D_DARWIN_C_SOURCE

AVR := -mmcu=atmega328p -DF_CPU=16000000L -Os -ffunction-sections -fdata-sections
AVR_ARDUINO := $(AVR) -DARDUINO=10807 -I$(ARDUINO)/cores/arduino \
	-I$(ARDUINO)/variants/standard
AVR_CXX := avr-g++ $(AVR_ARDUINO) -std=gnu++11 -fno-exceptions -fno-threadsafe-statics
ARDUINO_PARTS := wiring wiring_digital hooks main abi HardwareSerial HardwareSerial0 Print
# The link fails unless 384 of the 2,048 bytes of memory are left for the stack.
AVR_LIMITS := -Wl,--defsym=__DATA_REGION_ORIGIN__=0x800100,--defsym=__DATA_REGION_LENGTH__=1664 \
	-Wl,--defsym=__TEXT_REGION_LENGTH__=30720

.PHONY: native avr uno clean
.SECONDARY:

native: $(BUILD)/pendulum $(BUILD)/script
avr: $(BUILD)/Pendulum.hex
uno: avr $(BUILD)/uno

clean:
	rm -rf $(addprefix $(BUILD)/,native avr pendulum script uno Pendulum.elf Pendulum.hex)

$(BUILD)/native $(BUILD)/avr:
	mkdir -p $@

$(BUILD)/native/%.o: src/%.c $(HEADERS) | $(BUILD)/native
	$(CC) $(NATIVE) -c $< -o $@

$(BUILD)/script: native/script.c $(CORE:%=$(BUILD)/native/%.o)
	$(CC) $(NATIVE) $(POSIX) $^ -lm -o $@

$(BUILD)/pendulum: native/pendulum.c native/world.c $(CORE:%=$(BUILD)/native/%.o)
	$(CC) $(NATIVE) $(POSIX) $^ -lm -o $@

$(BUILD)/uno: native/uno.c native/world.c | $(BUILD)/native
	$(CC) -O2 -Wall -Werror $(POSIX) $^ -lsimavr -lelf -lm -o $@

$(BUILD)/avr/%.o: src/%.c $(HEADERS) | $(BUILD)/avr
	avr-gcc $(AVR) $(STRICT) -Wno-conversion -c $< -o $@

$(BUILD)/avr/%.o: $(ARDUINO)/cores/arduino/%.c | $(BUILD)/avr
	avr-gcc $(AVR_ARDUINO) -c $< -o $@

$(BUILD)/avr/%.o: $(ARDUINO)/cores/arduino/%.cpp | $(BUILD)/avr
	$(AVR_CXX) -c $< -o $@

$(BUILD)/avr/Pendulum.o: examples/Pendulum/Pendulum.ino $(HEADERS) | $(BUILD)/avr
	$(AVR_CXX) -Wall -Wextra -Werror -Isrc -include Arduino.h -x c++ -c $< -o $@

$(BUILD)/Pendulum.elf: $(patsubst %,$(BUILD)/avr/%.o,Pendulum $(CORE) $(ARDUINO_PARTS))
	avr-gcc $(AVR) $(AVR_LIMITS) -Wl,--gc-sections $^ -lm -o $@
	avr-size $@

$(BUILD)/Pendulum.hex: $(BUILD)/Pendulum.elf
	avr-objcopy -O ihex -R .eeprom $< $@
