# Run the NS file on standard input in a safe interpreter, and print a record of what it does.
#
# Each record is one line of words. The words are in hex, so that they may contain any character,
# and are separated by commas. ns_interpreter.py reads these three kinds:
#
#   LINE command RESULT_ID NAME ARGUMENT...    the file called one of Emulab's commands
#   LINE assignment OBJECT_ID VARIABLE         it stored an object in a global variable
#   LINE error MESSAGE                         it failed, and this is the last record
#
# Every command returns a new object, whose id is a word like _o12_.

set max_records 1000000
set max_seconds 5

set current_line 1
set record_count 0
set object_count 0
set sandbox [interp create -safe]

# Print one record. After an error record, exit.
proc emit {kind args} {
    if {[incr ::record_count] > $::max_records} {
        set kind error
        set args [list "the file runs over the limit of a million commands"]
    }
    set hex_words [lmap word [list $::current_line $kind {*}$args] {
        binary encode hex [encoding convertto utf-8 $word]
    }]
    puts [join $hex_words ,]
    if {$kind eq "error"} exit
}

# Refuse a forbidden command. This exits the whole process, so a `catch` cannot hide it.
proc refuse {command args} {
    emit error "the file calls `$command`, which a topology may not use. The call was not run"
}

# Record a call of one of Emulab's commands, and return a new object.
proc record_command {name args} {
    set object_id _o[incr ::object_count]_
    interp alias $::sandbox $object_id {} call_method
    emit command $object_id $name {*}$args
    return $object_id
}

# Handle a call of an object's method, such as `$ns node`. It does not matter which object it is.
proc call_method {{name ""} args} {
    if {$name eq "make-lan"} {
        # The members are a Tcl list. Pass them on as words with spaces between them.
        set members [join [lindex $args 0]]
        return [record_command $name $members {*}[lrange $args 1 end]]
    }
    return [record_command $name {*}$args]
}

# Handle `source`. Emulab's usual files are accepted but not read, and any other is refused.
proc handle_source {args} {
    if {$args ni {tb_compat.tcl nstb_compat.tcl}} {refuse "source $args"}
}

# Handle a command that Tcl does not know. Emulab's commands start with "tb-".
proc handle_unknown {command args} {
    if {![string match tb-* $command]} {error "invalid command name \"$command\""}
    return [record_command $command {*}$args]
}

# A safe interpreter hides commands such as `exec` and `open`. Three more are forbidden here.
foreach command [list {*}[interp hidden $sandbox] interp after vwait] {
    interp alias $sandbox $command {} refuse $command
}
interp alias $sandbox source {} handle_source
interp alias $sandbox unknown {} handle_unknown
interp alias $sandbox new {} record_command new
interp alias $sandbox _assigned {} emit assignment
interp eval $sandbox {
    proc puts {args} {}

    # Emulab names an object after its variable, so wrap `set` to record global assignments.
    rename set _set
    proc set {name args} {
        _set value [uplevel 1 [list _set $name {*}$args]]
        if {[llength $args] && [info level] == 1 && [regexp {^_o\d+_$} $value]} {
            _assigned $value $name
        }
        return $value
    }
}

fconfigure stdin -encoding utf-8
set lines [split [read stdin] \n]
interp limit $sandbox time -seconds [expr {[clock seconds] + $max_seconds}]

# Run one complete top-level command at a time, so that each record can give its first line.
set tcl_error 1
set command ""
set line_number 0
foreach line $lines {
    incr line_number
    if {$command eq ""} {set current_line $line_number}
    append command $line \n
    if {$line_number < [llength $lines] && ![info complete $command]} continue
    if {[catch {interp eval $sandbox $command} message] == $tcl_error} {emit error $message}
    set command ""
}
