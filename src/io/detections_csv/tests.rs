use super::*;

pub(in crate::io) const CLEAN: &str = "\
frame,stamp,id,x0,y0,x1,y1,x2,y2,x3,y3
2,1626886928.479468346,7,1036.929,8.125,1073.77,9.5,1066.1,287.9,1026.9,278.5
2,1626886928.479468346,12,10.5,20.5,30.5,20.5,30.5,40.5,10.5,40.5
10,1626886929.5,7,11.5,20.5,31.5,20.5,31.5,40.5,11.5,40.5
";

type Parsed = Vec<(String, Option<Stamp>, Vec<Detection>)>;

pub(in crate::io) fn read(text: &str) -> Result<Parsed> {
    let images = parse(text, Convention::STANDARD, &mut FamilyFilter::default())?;
    Ok(images.into_iter().map(|image| (image.name, image.stamp, image.detections)).collect())
}

fn each_line(change: impl Fn(usize, &str) -> String) -> String {
    CLEAN.lines().enumerate().map(|(index, line)| change(index, line) + "\n").collect()
}

fn quoted_cells(line: &str) -> String {
    format!("\"{}\"", line.replace(',', "\",\""))
}

#[test]
fn the_clean_file_is_read_exactly() {
    let frames = read(CLEAN).unwrap();
    assert_eq!((frames[0].0.as_str(), frames[0].1), ("2", Some(Stamp(1_626_886_928_479_468_346))));
    let corners = [[1036.929, 8.125], [1073.77, 9.5], [1066.1, 287.9], [1026.9, 278.5]];
    assert_eq!(frames[0].2[0], Detection::new(MarkerId(7), corners));
    assert_eq!((frames.len(), frames[0].2.len(), frames[1].2.len()), (2, 2, 1));
}

#[test]
fn every_way_of_saving_it_gives_the_same_frames() {
    let lines: Vec<_> = CLEAN.lines().collect();
    let german = CLEAN.replace(',', ";").replace('.', ",");
    for text in [
        german.clone(),
        format!("sep=;\n{}", german.replace(";1036,", ";1.036,").replace(";1073,", ";1 073,")),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', " | "),
        CLEAN.replace(',', ", "),
        format!("# {}", CLEAN.replace(',', "   ")),
        CLEAN.to_uppercase(),
        CLEAN.replace("id,x0", "Marker ID,X0 (px)").replace("frame,stamp", "Image,Time [s]"),
        CLEAN.replace("x0,y0,x1,y1,x2,y2,x3,y3", "x1,y1,x2,y2,x3,y3,x4,y4"),
        CLEAN.replace("\n2,", "\n2.0,").replace(",7,", ",7.0,"),
        format!("Detections, by frame and id\n\"Hall 3\n,,,\n\n{}\n,,,,\n# end", CLEAN.replace('\n', "\n\n")),
        each_line(|_, line| line.rsplit(',').collect::<Vec<_>>().join(",")),
        each_line(|index, line| format!("{index},{line},\"a, \"\"b\"\"\nc\",")).replacen(
            "\"a, \"\"b\"\"\nc\"",
            "note",
            1,
        ),
        each_line(|_, line| quoted_cells(line)).replace("\"1036.", "\"1,036."),
        each_line(|_, line| quoted_cells(line).replace('.', ",")),
        [0, 3, 2, 1].map(|index| lines[index]).join("\n"),
        [0, 1, 2, 0, 3].map(|index| lines[index]).join("\n"),
    ] {
        assert_eq!(read(&text).map_err(|error| format!("{error:#}")), Ok(read(CLEAN).unwrap()), "{text}");
    }
}

#[test]
fn frames_may_be_file_names_and_have_no_stamp_or_no_marker() {
    let text = "frame,id,x0,y0,x1,y1,x2,y2,x3,y3\nimg10.jpg,1,1,1,2,1,2,2,1,2\nimg9.jpg,,,,,,,,,\n";
    let frames: Vec<_> =
        read(text).unwrap().into_iter().map(|(name, stamp, found)| (name, stamp, found.len())).collect();
    assert_eq!(frames, [("img9.jpg".to_owned(), None, 0), ("img10.jpg".to_owned(), None, 1)]);
}

#[test]
fn missing_corners_are_kept_for_the_mapper_to_count() {
    for missing in ["", "NaN", "inf", "#N/A"] {
        assert!(!read(&CLEAN.replace("8.125", missing)).unwrap()[0].2[0].corners[0][1].is_finite());
    }
}

#[test]
fn what_could_be_misread_is_refused_with_line_and_cause() {
    let crowded = CLEAN.to_owned() + &"11,1,1,1,1,2,1,2,2,1,2\n".repeat(MARKERS_PER_FRAME + 1);
    for (text, cause) in [
        (String::new(), "empty"),
        (CLEAN.lines().skip(1).collect(), "no line names the columns"),
        (CLEAN.replace(",y2", ",z2"), "line 1: no column is named y2"),
        (CLEAN.replace("stamp", "ID"), "line 1: two columns are named id"),
        (CLEAN.replace('.', ","), "line 2: it has 20 cells and the header has 11"),
        (format!("title\n\n{}", CLEAN.replace(",11.5,40.5", "").replace("\n10", "\n\n\n10")), "line 8: it has 9 cells"),
        (CLEAN.replace("8.125", "8.1x"), "line 2: y0: \"8.1x\" is not a number"),
        (CLEAN.replace("x0,y0,x1,y1,x2,y2,x3,y3", "x1,y1,x2,y2,x3,y3,x4,y4").replace("8.125", "?"), "line 2: y1: "),
        (CLEAN.replace("1036.929", "\"1,036\""), "line 2: x0: \"1,036\" could be thousands or decimals"),
        (CLEAN.replace(",12,", ",-1,"), "line 3: id: \"-1\" is not a whole number"),
        (CLEAN.replace(",12,", ",1.5,"), "line 3: id"),
        (CLEAN.replace(",12,", ",,"), "line 3: id"),
        (CLEAN.replace("\n10,", "\n,"), "line 4: the frame cell is empty"),
        (CLEAN.replace("\n10,", "\n2,"), "line 4: frame \"2\" has another stamp"),
        (CLEAN.replace("928.479", "928479"), "too large to be seconds"),
        (CLEAN.repeat(2), "line 6: frame \"2\" is in two joined files"),
        (each_line(|index, line| format!("{line},{}", ["camera", "a", "a", "b"][index])), "line 4: a second camera"),
        (each_line(|index, line| format!("{line},{}", ["note", "\"a", "b", "c"][index])), "line 2: a quote"),
        (crowded, "limit of 4096 markers"),
    ] {
        let message = format!("{:#}", read(&text).expect_err(cause));
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn an_images_size_is_read_however_a_spreadsheet_shows_it() {
    let size = |cells: &str| {
        let text =
            each_line(|index, line| format!("{line},{}", if index == 0 { "Image Width,image_height" } else { cells }));
        parse(&text, Convention::STANDARD, &mut FamilyFilter::default()).map(|images| images[0].size)
    };
    for cells in ["1280,720", "1280.0,720.000", "\"1,280\",720", "1.280,720"] {
        assert_eq!(size(cells).unwrap(), Some([1280, 720]), "{cells}");
    }
    assert_eq!(size(",").unwrap(), None);
    assert!(["1280,", "1280,7.2", "0,0"].iter().all(|cells| size(cells).is_err()));
}
