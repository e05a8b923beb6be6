# Runs the NS file on stdin in a safe interpreter, and prints each of Emulab's commands in it:
# the line, then the words, in hex and parted by commas. An object is a word like _o12_.

set line 1
set said 0
set objects 0
set child [interp create -safe]

proc say {args} {
    if {[incr ::said] > 1000000} {set args [list error "it has over a million commands"]}
    puts [join [lmap word [list $::line {*}$args] {
        binary encode hex [encoding convertto utf-8 $word]
    }] ,]
    if {[lindex $args 0] eq "error"} exit
}

# Ends everything, so that no `catch` can hide it.
proc refuse {command args} {
    say error "it calls `$command`, which a topology has no need of. Nothing was run"
}

proc make {kind args} {
    set object _o[incr ::objects]_
    interp alias $::child $object {} method $object
    say make $object $kind {*}$args
    return $object
}

proc method {object {name ""} args} {
    if {$name eq "make-lan"} {
        return [make $name [join [lindex $args 0]] {*}[lrange $args 1 end]]
    }
    return [make $name {*}$args]
}

proc source_of {args} {
    if {$args ni {tb_compat.tcl nstb_compat.tcl}} {refuse "source $args"}
}

proc unknown_of {command args} {
    if {![string match tb-* $command]} {error "invalid command name \"$command\""}
    return [make $command {*}$args]
}

foreach command [list {*}[interp hidden $child] interp after vwait] {
    interp alias $child $command {} refuse $command
}
interp alias $child source {} source_of
interp alias $child unknown {} unknown_of
interp alias $child new {} make new
interp alias $child _assigned {} say name
interp eval $child {
    proc puts {args} {}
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
interp limit $child time -seconds [expr {[clock seconds] + 5}]
set command ""
set number 0
foreach text $lines {
    if {$command eq ""} {set line [expr {$number + 1}]}
    incr number
    append command $text \n
    if {$number < [llength $lines] && ![info complete $command]} continue
    if {[catch {interp eval $child $command} message] == 1} {say error $message}
    set command ""
}
say end
