use super::Page;

pub const PAGE: Page = Page {
    title: "A NUMERIC or DECIMAL is a double underneath",
    why: "",
    example: "",
    fix: "",
};
